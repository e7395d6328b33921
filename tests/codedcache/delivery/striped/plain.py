"""Version 2 of the formats as docs/formats.md words it, a byte at a time."""

from functools import reduce
from itertools import combinations
from operator import xor


def stripes_of(content, edges, copies):
    sets = list(combinations(range(edges), copies))
    padded = content + bytes(-len(content) % len(sets))
    return {members: padded[number :: len(sets)] for number, members in enumerate(sets)}


def kept_of(content, edges, copies, edge):
    kept = [stripe for members, stripe in stripes_of(content, edges, copies).items() if edge in members]
    return bytes(byte for row in zip(*kept, strict=True) for byte in row)


def payload_of(header, library):
    edges, files = header["edges"], header["files"]
    payload = b"".join(library[file] for file, _, copies in files if not copies)
    done = [0] * len(files)
    for length, places in header["slots"]:
        copies = files[places[0]][2]
        stripes = {place: stripes_of(library[files[place][0]], len(edges), copies) for place in places}
        wish = {
            number: place
            for number, edge in enumerate(edges)
            for place in header["demands"].get(edge, ())
            if place in places
        }
        leaders = {min(edge for edge in wish if wish[edge] == place) for place in places}
        sent = [members for members in combinations(range(len(edges)), copies + 1) if leaders & {*members}]
        for row in range(length):
            for members in sent:
                terms = [
                    stripes[wish[edge]][tuple(sorted({*members} - {edge}))][done[wish[edge]] + row]
                    for edge in members
                    if edge in wish
                ]
                payload += bytes([reduce(xor, terms)])
        for place in places:
            done[place] += length
    return payload
