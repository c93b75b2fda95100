-- Times are milliseconds since 1970. The JSON columns hold the types of event.rs and task.rs.

CREATE TABLE events (
    id INTEGER PRIMARY KEY,
    received INTEGER NOT NULL,
    change INTEGER,
    patchset INTEGER,
    revision TEXT NOT NULL,
    -- 'verifies' or 'abandons', once the event displaces earlier work on its change.
    role TEXT,
    -- How far reporting has come: 1 announced, 2 summarised.
    reported INTEGER NOT NULL DEFAULT 0,
    -- Until then a foreground process delivers the event, and the worker leaves it alone.
    leased_until INTEGER,
    record TEXT NOT NULL
);
CREATE INDEX events_by_change ON events (change, patchset);
CREATE INDEX events_by_revision ON events (revision);
CREATE INDEX events_leased ON events (leased_until) WHERE leased_until IS NOT NULL;

CREATE TABLE tasks (
    id INTEGER PRIMARY KEY,
    event INTEGER NOT NULL,
    stage TEXT NOT NULL,
    -- The repository that the task talks to.
    lane TEXT NOT NULL,
    status TEXT NOT NULL,
    due INTEGER,
    -- Who is on it: -1 is the worker, any other number the foreground process that leased that event.
    holder INTEGER,
    -- Tasks in one line go in the order of their ids.
    line TEXT,
    since INTEGER NOT NULL,
    attempts INTEGER NOT NULL DEFAULT 0,
    trouble TEXT,
    work TEXT NOT NULL
);
CREATE INDEX tasks_by_event ON tasks (event, stage, status);
CREATE INDEX tasks_due ON tasks (due) WHERE due IS NOT NULL AND holder IS NULL;
CREATE INDEX tasks_in_line ON tasks (line, id) WHERE line IS NOT NULL;
CREATE INDEX tasks_unfinished ON tasks (status) WHERE status != 'done';

CREATE TABLE notes (
    id INTEGER PRIMARY KEY,
    event INTEGER NOT NULL,
    at INTEGER NOT NULL,
    level TEXT NOT NULL,
    text TEXT NOT NULL
);
CREATE INDEX notes_by_event ON notes (event);

CREATE TABLE cooldowns (
    change INTEGER NOT NULL,
    name TEXT NOT NULL,
    event INTEGER NOT NULL,
    since INTEGER NOT NULL,
    PRIMARY KEY (change, name)
) WITHOUT ROWID;

CREATE TABLE replies (url TEXT PRIMARY KEY, at INTEGER NOT NULL, etag TEXT NOT NULL, next TEXT, value TEXT NOT NULL);

CREATE TABLE quotas (credential TEXT PRIMARY KEY, at INTEGER NOT NULL, quota TEXT NOT NULL) WITHOUT ROWID;

CREATE TABLE turns (credential TEXT NOT NULL, at INTEGER NOT NULL);
CREATE INDEX turns_by_time ON turns (credential, at);
