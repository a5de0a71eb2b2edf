from dataclasses import replace


def test_each_seed_and_purpose_has_a_random_stream_of_its_own(context):
    first = context.random("samples").random()
    assert context.random("samples").random() == first
    assert context.random("folds").random() != first
    assert replace(context, seed=1).random("samples").random() != first
