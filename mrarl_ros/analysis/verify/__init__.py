"""Run one controller against many non-ideal rigs that are drawn around its nameplate."""
