# The figures of docs/results/settings.md. A sweep keeps track of its own work, so its target always runs.
.PHONY: grid tail escape-tail caps

grid: | $(READY)
	demts-sweep --code bb108 --set gamma_max=0.5,0.66,0.8,0.95 --set scale=0.9,1 --out out/grid > out/grid.csv
	floor out/grid/*.demts --plot out/grid.png
	demts-replay --compare out/grid/*.demts
	demts-sweep --code bb108 --set gamma_max=0.66,0.95 --seed 1 --out out/confirmed > out/confirmed.csv
	demts-replay --compare out/confirmed/*.demts

TAIL := --tail 30,100,1000,10000
out/relay.tail: $(SOURCES) | $(READY)
	$(BEGIN) dem-build | monte-carlo --split $(TAIL) $(END)
out/escape.tail: $(SOURCES) | $(READY)
	$(BEGIN) dem-build | monte-carlo --split --decoder escape --precision 0.25 --shrink 0 --seed 2 \
	  --tail 30,100,1000,5000 $(SAVING) $(ON) $(END)
out/relay.plain-tail: $(SOURCES) | $(READY)
	$(BEGIN) dem-build | monte-carlo --max-shots 5e7 --shrink 0 --seed 1 $(TAIL) $(END)
tail: out/relay.tail out/escape.tail out/relay.plain-tail
	lets-table --by iterations out/relay.tail out/escape.tail --draw out/tail.png
	lets-table --by iterations out/relay.plain-tail

SLOW := --decoder escape --shrink 0 --tail 2000,3000,3500
escape-tail: | $(READY)
	dem-build --code bb72 | monte-carlo $(SLOW) --split --precision 0.2 | lets-table --by iterations
	dem-build --code bb72 | monte-carlo $(SLOW) --max-shots 1e8 --max-errors 1000000 --seed 3 | lets-table --by iterations

CAPPED := --code bb72 --rounds 1 --at 0.0001 --decoder minsum --precision 0.05
caps: | $(READY)
	demts-sweep $(CAPPED) --set max_iter=10,30,60 --seed 1 --out out/caps > out/caps.csv
	floor out/caps/*.demts
	dem-build --code bb72 --rounds 1 --at 0.0001 \
	  | monte-carlo --split --decoder minsum --precision 0.05 --tail 10,30,60 | lets-table --by iterations
