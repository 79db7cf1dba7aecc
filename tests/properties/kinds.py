"""Every kind of source that the property tests run on, each with its seeds."""

import os

import pytest
from properties.matpower_specimen import MatpowerSpecimen
from properties.net_specimen import LiveNetSpecimen, NetFileSpecimen
from properties.powsybl_specimen import LiveNetworkSpecimen, XiidmSpecimen
from properties.raw_specimen import RawSpecimen

SEEDS = {MatpowerSpecimen: [0, 1, 2], RawSpecimen: [0, 1], LiveNetSpecimen: [0], NetFileSpecimen: [1]}
SEEDS |= {LiveNetworkSpecimen: [0], XiidmSpecimen: [1]}
if count := os.environ.get("ORPF_TEST_SEEDS"):  # for a longer search by hand
    SEEDS = dict.fromkeys(SEEDS, range(int(count)))

every_specimen = pytest.mark.parametrize(
    ("kind", "seed"), [(kind, seed) for kind, seeds in SEEDS.items() for seed in seeds]
)
