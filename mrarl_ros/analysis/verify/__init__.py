"""Run one controller against many rough rigs that are drawn around its nameplate."""
