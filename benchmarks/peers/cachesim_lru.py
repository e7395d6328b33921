"""libCacheSim's LRU on a CSV that `generate` wrote. Takes CSV FILES, and prints the miss ratio."""

import sys

import libcachesim


def miss_ratio(path: str, files: int) -> float:
    layout = libcachesim.ReaderInitParam(
        ignore_obj_size=True, obj_id_is_num=True, obj_id_is_num_set=True, has_header=True, has_header_set=True
    )
    layout.obj_id_field = 2
    reader = libcachesim.TraceReader(path, libcachesim.TraceType.CSV_TRACE, layout)
    return float(libcachesim.LRU(files).process_trace(reader)[0])


if __name__ == "__main__":
    print(repr(miss_ratio(sys.argv[1], int(sys.argv[2]))))
