"""Pictures of solutions, meshes and runs. Only this part imports matplotlib."""
