"""Learning how strongly the devices really arrive: all together, or one by one."""
