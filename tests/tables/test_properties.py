import contextlib
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from bbgky_mpi.errors import InputError
from bbgky_mpi.tables import decode_text, read_couplings, read_vectors

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)
numbers = st.floats(-1e99, 1e99)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "table"


@st.composite
def matrices(draw):
    size = draw(st.integers(2, 6))
    upper = np.triu(draw(arrays(float, (size, size), elements=numbers)), 1)
    return upper + upper.T


@st.composite
def spelled(draw, rows, names):
    """A table as bytes, in one of the ways that programs write it."""
    separator = draw(st.sampled_from([",", ", ", ";", "\t", " ", "   "]))
    point = "." if "," in separator else draw(st.sampled_from(".,"))
    letter = draw(st.sampled_from("eEdD"))
    cells = [[f"{x:.16e}".replace(".", point).replace("e", letter) for x in row] for row in rows]
    labels = draw(st.sampled_from(["none", "header", "index"]))
    if labels == "index":
        cells = [["", *names], *([str(k), *row] for k, row in enumerate(cells))]
    elif labels == "header":
        cells = [names, *cells]
    lines = draw(st.lists(st.sampled_from(["", "# 3, 4; 5", "Kopplung für Ionen"]), max_size=2))
    lines += map(separator.join, cells)
    end = draw(st.sampled_from(["\n", "\r\n", "\r", "\n\n"]))
    return end.join(lines).encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))


@seeded
@given(matrices(), st.data())
def test_a_matrix_survives_any_spelling(path, matrix, data):
    path.write_bytes(data.draw(spelled(matrix, [f"V{k}" for k in range(len(matrix))])))
    assert np.array_equal(read_couplings(path), matrix)


@seeded
@given(arrays(float, st.tuples(st.integers(2, 6), st.integers(1, 3)), elements=numbers), st.data())
def test_positions_survive_any_spelling(path, positions, data):
    width = positions.shape[1]
    path.write_bytes(data.draw(spelled(positions, list("xyz"[:width]))))
    try:
        read = read_vectors(path, "positions")
    except InputError:
        assert width == 1 and b"," in path.read_bytes()
    else:
        assert np.array_equal(read, np.pad(positions, ((0, 0), (0, 3 - width))))


@seeded
@given(matrices(), st.integers(0, 1), st.randoms(use_true_random=False))
def test_an_edge_list_in_any_order(path, matrix, base, random):
    pairs = [random.sample([i, j], 2) for i in range(len(matrix)) for j in range(i)]
    random.shuffle(pairs)
    path.write_text("".join(f"{i + base} {j + base} {matrix[i, j]}\n" for i, j in pairs))
    assert np.array_equal(read_couplings(path, form=f"edges{base}"), matrix)


@seeded
@given(matrices(), st.sampled_from(["nan", "inf", "1.O", "#REF!", "n/a", "abc"]), st.data())
def test_a_spoiled_coupling_is_never_read(path, matrix, junk, data):
    i, j = data.draw(st.permutations(range(len(matrix))))[:2]
    cells = matrix.astype(str)
    cells[i, j] = junk
    path.write_text("\n".join(map(",".join, cells)))
    with pytest.raises(InputError):
        read_couplings(path)


def read_every_way(path):
    with contextlib.suppress(InputError):
        matrix = read_couplings(path, max_sites=50)
        assert np.isfinite(matrix).all() and np.array_equal(matrix, matrix.T)
        assert not matrix.diagonal().any()
    for what, sites in (("positions", None), ("field", 2)):
        with contextlib.suppress(InputError):
            vectors = read_vectors(path, what, sites)
            assert np.isfinite(vectors).all() and vectors.shape == (sites or len(vectors), 3)
    with contextlib.suppress(InputError):
        decode_text(path.read_bytes(), "text")


PIECES = ["0", "1", "2", "-1.5", "1,5", "1e400", "nan", "x", "y", "i", "J", "site", "#", '"', ""]


@settings(seeded, max_examples=200)
@given(
    st.lists(st.lists(st.sampled_from(PIECES), max_size=4), max_size=5), st.sampled_from(",; \t")
)
def test_any_text_is_read_or_refused(path, rows, separator):
    path.write_text("\n".join(map(separator.join, rows)))
    read_every_way(path)


@seeded
@given(st.sampled_from([np.save, np.savez_compressed, np.savetxt]), st.data())
def test_a_damaged_file_is_read_or_refused(path, save, data):
    save(stream := io.BytesIO(), 1 - np.eye(2))
    content = stream.getvalue()
    at = data.draw(st.integers(0, len(content)))
    path.write_bytes(content[:at] + data.draw(st.binary(max_size=3)) + content[at + 1 :])
    read_every_way(path)
