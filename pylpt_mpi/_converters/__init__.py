"""Other codes' parameter files, as configurations for this one."""
