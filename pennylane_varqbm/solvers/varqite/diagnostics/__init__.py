"""Judge an evolved state, and warn of a poor one."""
