"""The power grid: its assets, and the load that their loss would cut."""
