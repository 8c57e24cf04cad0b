"""Generated sites for `aerial`: estates, villages, rock, forests and power lines."""
