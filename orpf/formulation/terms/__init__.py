"""The network, and the general terms from which objectives and limits are made."""
