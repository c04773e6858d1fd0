# Decoders with one setting changed, for docs/results/paper.md and docs/results/decoders.md.
.PHONY: bits one-setting

# out/bits-STEP-CLIP: Relay in int16, on the catalogue and then as a whole.
BITS := 0.0625-1e20 1-15
out/bits-%: out/bb144-a4.sets
	$(BEGIN) inject --set arithmetic=int16 $(join --set=step= --set=clip=,$(subst -, ,$*)) --repeats 3 < $< \
	  | monte-carlo --split --precision 0.2 --shrink 0 $(END)
bits: $(BITS:%=out/bits-%)
	@floor --p 0.001 $^

out/bb144-a5.elms-one: out/bb144-a5.sets
	$(BEGIN) inject --decoder elms --set ensemble=1 --repeats 1 < $< $(END)

# The classes where we differ from the paper, and out/DECODER-KEY-VALUE, a decoder on them.
out/gaps.sets: out/bb144-a5.sets
	$(BEGIN) demts-cat --kind set < $< | grep -E '"a": (4, "b": [45]|5, "b": 4),' \
	  | demts-cat --from jsonl --model $< $(END)
ONE = $(BEGIN) inject $(1) --set $(subst -,=,$*) --set arithmetic=int16 --repeats 1 < $< $(END)
out/relay-%: out/gaps.sets
	$(call ONE,--decoder relay)
out/impulse-%: out/bb144-a4.sets
	$(call ONE,--decoder impulse --set stop_weight=4)
ONES := relay-num_sets-100 impulse-scale-0.9

one-setting: out/bb144-a5.elms-one $(ONES:%=out/%)
	@lets-table $^ && lets-table --by topology --top 3 $<
