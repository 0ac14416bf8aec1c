"""Matrix-product states, which read and check the circuits of long chains."""
