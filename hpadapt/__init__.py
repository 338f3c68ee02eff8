"""hp-adaptive spectral elements on nonconforming quadrilateral meshes."""
