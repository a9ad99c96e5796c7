"""The families of scripts/campaign.py: seeded problems whose answers are known without tdsfast.

Each module here is one analysis. Its FAMILIES maps a name to a function of a random generator,
which makes a problem and yields one `Check` for each thing that is known about it. `roots` has a
judge of its own, which settles a dispute in 60 digits.
"""

from . import (
    blocks,
    branches,
    channels,
    dead_time,
    design,
    distributed,
    full,
    large,
    lobes,
    loops,
    many_modes,
    nonlinear,
    oscillators,
    periodic,
    response,
    rods,
    sparse,
    studies,
    symmetric,
    time_response,
    tongues,
    worst_cases,
    zeros,
)

# The seeds that a full run gives to each family of a module.
SEEDS = {
    large: 30,
    full: 100,
    channels: 100,
    zeros: 400,
    response: 200,
    loops: 200,
    many_modes: 120,
    rods: 40,
    blocks: 400,
    time_response: 100,
    design: 20,
    distributed: 200,
    dead_time: 200,
    sparse: 300,
    studies: 100,
    worst_cases: 100,
    lobes: 100,
    periodic: 100,
    tongues: 60,
    nonlinear: 100,
    oscillators: 150,
    branches: 100,
    symmetric: 100,
}
ANALYSES = {name: family for module in SEEDS for name, family in module.FAMILIES.items()}
RUNS = {name: count for module, count in SEEDS.items() for name in module.FAMILIES}
