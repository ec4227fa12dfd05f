"""When and where the first caustic forms."""
