"""Writing particles and parameter files for Gadget, SWIFT and RAMSES."""
