# Decoders with one setting changed, for docs/results.md.
.PHONY: bits one-setting

# out/bits-STEP-CLIP: Relay in int16, on the catalogue and then as a whole.
BITS := 0.0625-1e20 0.25-31.75 0.5-15.5 1-15 2-14
out/bits-%: out/bb144-a4.sets
	$(BEGIN) inject --set arithmetic=int16 $(join --set=step= --set=clip=,$(subst -, ,$*)) --repeats 3 < $< \
	  | monte-carlo --split --precision 0.2 --cores 0 $(END)
bits: $(BITS:%=out/bits-%)
	@floor --p 0.001 $^

out/bb144-a5.elms-one: out/bb144-a5.sets
	$(BEGIN) inject --decoder elms --set ensemble=1 --repeats 1 < $< $(END)

one-setting: out/bb144-a5.elms-one
	@lets-table $< && lets-table --by topology --top 3 $<
