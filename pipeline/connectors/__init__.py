"""What lies outside Muniment's own process: one module or package for each outside system.

targets/       replica targets: a folder, iRODS, S3. A new kind of replica goes here.
notifiers/     mail, a webhook, Jira
programs.py    running an outside program, in the sandbox of `sandbox.py` if it reads deposited files
child/         calling a Python function in a child process
"""
