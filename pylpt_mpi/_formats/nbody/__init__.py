"""Reading the snapshots of Gadget, AREPO and SWIFT."""
