from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline.engine.batches.cutting import cut_batches
from pipeline.engine.batches.lanes import Cores
from pipeline.engine.batches.offers import least_lacking
from pipeline.engine.step.file_step import BatchShape, FileTask
from pipeline.model.file import File


def tasks_of(described):
    return [FileTask(File(0, "", "", "", size=size), None, tools) for size, tools in described]


@settings(max_examples=60)
@given(
    st.lists(st.tuples(st.integers(0, 150), st.sampled_from([(), ("ffmpeg",)])), max_size=80),
    st.integers(1, 8),
    st.booleans(),
)
def test_each_task_is_in_one_batch_within_the_limits(described, lanes, tapers):
    tasks, shape = tasks_of(described), BatchShape(files=7, size=100, tapers=tapers)
    cuts = cut_batches(tasks, range(len(tasks)), set(), shape, lanes)

    assert sorted(place for cut in cuts for place in cut.places) == list(range(len(tasks)))
    for cut in cuts:
        assert len(cut.places) == 1 or sum(tasks[place].file.size for place in cut.places) <= shape.size
        assert len(cut.places) <= shape.files and {tasks[place].tools for place in cut.places} == {cut.tools}


def test_a_long_film_goes_first_and_alone_and_small_files_share_their_converters():
    tasks = tasks_of([(2000, ())] * 1000 + [(10**10, ())])
    film, *others = cut_batches(tasks, range(len(tasks)), set(), BatchShape(), lanes=2)

    assert film.places == [1000]
    assert len(others[0].places) == 100 and len(others) <= 20


def test_a_tool_that_is_slow_to_start_gets_larger_batches_but_leaves_no_core_idle():
    tasks, shape = tasks_of([(2000, ("office",))] * 100), BatchShape(least_with={"office": 25})

    assert [len(cut.places) for cut in cut_batches(tasks, range(100), set(), shape, lanes=2)] == [25] * 4
    assert [len(cut.places) for cut in cut_batches(tasks, range(100), set(), shape, lanes=10)] == [10] * 10


def test_a_process_starts_a_batch_on_a_free_core_or_within_its_share():
    assert Cores(8, [7, 0], 0).has_room()
    assert not Cores(8, [7, 1], 0).has_room()
    assert Cores(8, [7, 1], 1).has_room()
    assert not Cores(8, [4, 4], 1).has_room()


def test_the_best_equipped_worker_has_the_tool_that_is_needed_most():
    assert least_lacking(["first", "second", "third"], [{"first"}, {"second", "third", "other"}]) == ["second", "third"]
