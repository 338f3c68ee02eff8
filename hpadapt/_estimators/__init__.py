"""Error indicators, spectra and verified error figures."""
