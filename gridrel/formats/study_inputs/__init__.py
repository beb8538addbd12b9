"""What a study reads beside the grid: outage data, contingencies and maintenance."""
