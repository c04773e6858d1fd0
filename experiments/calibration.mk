# What each of the planner's rules is worth, for docs/method/splitting.md.
.PHONY: planner-rules

planner-rules: $(DEVELOP)
	PYTHONPATH=tests .venv/bin/python experiments/planner_rules.py 5
