import pytest

slow = pytest.mark.slow

# For tests of deliberately coarse or noisy runs.
tolerate_poor = pytest.mark.filterwarnings("ignore::pennylane_varqbm.AccuracyWarning")
