"""Linear maps: their normal form, structure, spectra and solves."""
