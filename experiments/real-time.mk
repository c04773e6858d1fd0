# The figures of docs/results/real-time.md.
.PHONY: windows aborts

# A window of 24 rounds is the whole history.
windows: | $(READY)
	demts-sweep --rounds 24 --code bb144 $(AS_relay) --set window=3,4,24 --set commit=2 --precision 0.2 \
	  --shrink 0 --out out/windows > out/windows.csv
	floor out/windows/*.demts

out/bb108.confidence-%: out/bb108.model
	$(BEGIN) monte-carlo --split $(AS_relay) --set min_confidence=$* --precision $(ABORT_PRECISION) --shrink 0 --seed 1 \
	  $(SAVING) < $< $(END)
ABORT_PRECISION := 0.25
out/bb108.confidence-0: ABORT_PRECISION := 0.1
out/bb108.ordinary-%: out/bb108.model
	$(BEGIN) monte-carlo $(AS_relay) $(if $(filter plain,$*),,--set min_confidence=$*) --shrink 0 --seed 2 < $< $(END)
out/bb108.unsure: out/bb108.model
	$(BEGIN) monte-carlo --split $(AS_relay) --precision 0.12 --shrink 0 < $< $(END)
aborts: out/bb108.confidence-0 out/bb108.unsure out/bb108.confidence-10 out/bb108.ordinary-plain out/bb108.ordinary-0
	@lets-table --by confidence --draw out/aborts.png $< && floor $^
