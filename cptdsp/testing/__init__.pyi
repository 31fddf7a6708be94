from .harness import BlockOutput as BlockOutput, check_block as check_block, run_block as run_block
