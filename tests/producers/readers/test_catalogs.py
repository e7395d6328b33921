import pytest

from codedcache import Catalog, InputError
from producers import read_catalog

CLEAN = "file,weight\n007,1234.5\né,0.25\n7,2000\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-16"),
        CLEAN.encode("latin-1"),
        "My files\n\n" + CLEAN.replace("file,weight", " File , WEIGHT ").replace("\n", "\r\n\r\n"),
        "file;weight\n007;1.234,5\né;0,25\n7;2.000\n",
        "file;weight\n007;1\N{NO-BREAK SPACE}234,5\né;0,25\n7;2 000\n",
        'file,weight\n007,"1,234.5"\né,2.5E-01\n7,"2,000"\n',
        CLEAN + "Total,3234.75\n",
    ],
)
def test_a_catalog_reads_the_same_however_it_was_saved(save, content):
    assert read_catalog(save(content)) == Catalog(["007", "é", "7"], [1234.5, 0.25, 2000])


@pytest.mark.parametrize(
    "content",
    [
        "file\n1\n2\n",
        'movieId,title\n1,"A, B"\n2,C\n',
        "1::A: B::Drama|War\n2::C::War\n",
        "1|A|x||0\n2|C|x||1\n",
    ],
)
def test_catalogs_with_no_weights(save, content):
    assert read_catalog(save(content)) == Catalog(["1", "2"])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("file,weight\n", "lists no files"),
        ("a,1\nb,2\n", "header is `file`"),
        ("file\na\nb\na\n", "line 4: 'a' is listed twice"),
        ("file,weight\na,1\n,2\n", "line 3: no file id"),
        ("file\n" + "x" * 2049, "line 2: an id of over"),
        *((f"file,weight\na,1\nb,{weight}\n", "line 3: the weight") for weight in ("", "-1", "NaN", "n/a")),
        ("file;weight\na;1\nb;2.000\n", "line 3: '2.000' can be read in two ways"),
        ("file;weight\na;1,5\nb;2.5\n", "line 3: '2.5' is not written like"),
    ],
)
def test_a_bad_catalog_is_refused(save, content, cause):
    with pytest.raises(InputError, match=cause):
        read_catalog(save(content))


def test_a_misspelt_weight_column_is_pointed_out(save):
    heard = []
    assert read_catalog(save("file,wieght\na,1\n"), on_note=heard.append).weights is None
    assert "no weights" in heard[0]


def test_real_catalogs(real_data):
    counts = read_catalog(real_data / "ml-1m-counts.csv")
    assert (len(counts), sum(counts.weights)) == (3706, 1_000_209)
    assert len(read_catalog(real_data / "ml-latest-small")) == 9742


def test_a_catalog_is_never_told_to_use_the_flag_for_logs(save):
    with pytest.raises(InputError, match="save the catalog as UTF-8"):
        read_catalog(save("file\na\n".encode("utf-16") + b"x"))


@pytest.mark.parametrize(
    "content",
    [
        "file,size\na,1234\nb,\nc,2000000\n",
        "File;Size (bytes)\na;1.234\nb;-\nc;2.000.000\n",
        'file,size\na,"1,234"\nb,\nc,"2,000,000"\nTotal,"2,001,234"\n',
    ],
)
def test_a_catalog_may_state_sizes(save, content):
    heard = []
    assert read_catalog(save(content), on_note=heard.append) == Catalog(list("abc"), None, [1234, None, 2e6])
    assert "no weights" not in "".join(heard)


@pytest.mark.parametrize("bad", ["-1", "XL", "1.5", "1.234", "1e13"])
def test_a_bad_size_stops_only_a_reader_that_needs_sizes(save, bad):
    path, heard = save(f"file,weight,size\na,1,5\nb,2,{bad}\n"), []
    with pytest.raises(InputError, match=f"line 3: .*'{bad}'"):
        read_catalog(path, sizes=True)
    assert read_catalog(path, sizes=False, on_note=heard.append) == Catalog(["a", "b"], [1, 2])
    assert heard == []
    assert read_catalog(path, on_note=heard.append) == Catalog(["a", "b"], [1, 2])
    assert heard[0].startswith("No sizes")
