# The surface code's sweep in docs/results/rates.md. The sweep keeps track of its own work, so it always runs.
.PHONY: circuits sweep sweep-check

SWEEP_D ?= 5 9 13 17
SWEEP_P ?= 0.0005 0.001 0.002 0.004

circuits: | $(DEVELOP)
	@mkdir -p out/circuits
	@for d in $(SWEEP_D); do for p in $(SWEEP_P); do \
	  .venv/bin/stim gen --code surface_code --task rotated_memory_z --distance $$d --rounds $$d \
	    $(call NOISE,$$p) > out/circuits/d=$$d,p=$$p,r=$$d.stim || exit; done; done

sweep: circuits
	demts-sweep out/circuits/*.stim --decoder pymatching --precision 0.2 --out out/runs > out/stats.csv
	floor out/runs/*.demts --plot out/sweep.png
	demts-report out/runs/*.demts --out out/sweep.html

sweep-check: sweep
	.venv/bin/python experiments/against_sinter.py out/circuits out/runs/*.demts

# Magic state cultivation. IBM names the folder of these circuits too.
.PHONY: cultivation
out/cultivation-%.kept: $(IBM)/cultivation-%.stim $(SOURCES) | $(DEVELOP)
	$(BEGIN) dem-build $< --postselect-detectors all | monte-carlo --split --decoder pymatching $(END)
cultivation: out/cultivation-d3.kept out/cultivation-d5.kept
	@floor $^
