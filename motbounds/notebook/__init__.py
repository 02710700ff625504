"""The interface for notebooks: objects, SciPy laws and arrays in; arrays, tables and figures out."""
