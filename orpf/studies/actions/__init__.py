"""Set-points that are reached in few actions from today's."""
