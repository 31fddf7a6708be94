"""From connections to a plan: flattening, types, rates and groups. Nothing here runs a block."""
