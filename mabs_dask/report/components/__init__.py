"""The figures and tables that hold for hundreds of components, and for named ones."""
