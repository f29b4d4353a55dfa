import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from emu.history.cells.shapes import as_floats


@given(st.data(), st.from_regex(r"-?(0{1,17}\.?|0{0,9}\.0{1,9})(e-0)?", fullmatch=True))
def test_numbers_of_one_shape_are_read_to_the_last_bit_as_python_reads_them(data, shape):
    texts = data.draw(
        st.lists(
            st.from_regex(shape.replace(".", r"\.").replace("0", "[0-9]"), fullmatch=True),
            min_size=1,
            max_size=3,
        )
    )
    chars = np.array([list(text.encode()) for text in texts], np.uint8)
    assert as_floats(chars).tolist() == [float(text) for text in texts]
