"""Giving back the memory of a planner that was replaced."""

from cia_graph.service import memory


def test_memory_is_freed_once_when_the_last_request_lets_go(monkeypatch):
    collections, replaced, in_a_request = [], memory.Replaced(), {"a snapshot"}
    monkeypatch.setattr(memory, "release_memory", lambda: collections.append(True))
    replaced.add(in_a_request)
    replaced.release()
    assert not collections
    del in_a_request
    for _ in range(2):
        replaced.release()
        assert collections == [True]
