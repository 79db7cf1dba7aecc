"""CGMES, XIIDM and UCTE-DEF files, and live networks, through pypowsybl's tables."""
