"""Calling a function in a child process, which is ended if it hangs and costs only that call if it crashes.

A thread would not do: a cut iRODS download spins for ever, a read from a dead NFS server never returns, and a damaged
image can crash its decoder. Replica drivers and media libraries both run this way.

    process.py    the parent's side: a `ChildProcess`, and the `ChildPool` that keeps idle ones warm
    serving.py    the child's side: the loop that hands each request to the pool's handler
    replies.py    what a child may send back

Requests are pickled, since a child trusts its parent, and go over a socket, so no secret is on a command line. Replies
are JSON or plain bytes and are never unpickled, since a hostile file may have taken the child over.
"""
