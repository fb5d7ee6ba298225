"""The penalised likelihood, by any of its published schedules."""
