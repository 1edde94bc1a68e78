"""The records that pass between Python and Lua. Lua has no null, so an absent field is left out."""
