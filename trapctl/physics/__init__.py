"""Pure functions: angular algebra, rotor levels, crystal modes, radiation, fluorescence."""
