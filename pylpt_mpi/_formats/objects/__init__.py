"""Lists of objects that a user brings, such as galaxies: as arrays, or as a table in a file."""
