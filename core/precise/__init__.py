"""The precise method: sub-pixel geometry, robust levels and a match for every frame."""
