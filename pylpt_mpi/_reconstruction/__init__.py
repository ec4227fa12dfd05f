"""The linear density, from a later one.

Every method starts from an `observation`. `exact` inverts a single-stream flow, with the mixing of
`anderson`. `zeldovich` moves the mass back, in `parcels`, and works past the first caustic too.
"""
