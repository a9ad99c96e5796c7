"""The families of scripts/campaign.py: seeded problems whose answers are known without tdsfast.

Each module here is one analysis. Its FAMILIES maps a name to a function of a random generator,
which makes a problem and yields one `Check` for each thing that is known about it.
"""
