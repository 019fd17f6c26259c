"""Fits of every data set with a known answer, each classed by whether it is right and says so."""
