"""The transport problem as a linear program on grids, solved coarse to fine on an active set."""
