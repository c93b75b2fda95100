-- The change becomes the unit of state. `format1.rs` fills the new tables from the old ones, and then drops those.
-- `events.received` and `notes.at` are on the wall clock, and all other times on the steady one.

ALTER TABLE events RENAME TO events_1;
DROP INDEX events_by_change;
DROP INDEX events_leased;

CREATE TABLE changes (
    id INTEGER PRIMARY KEY,
    number INTEGER NOT NULL,
    project TEXT NOT NULL,
    -- A write must name the version that it was decided on.
    version INTEGER NOT NULL,
    updated INTEGER NOT NULL,
    -- It is open and its verification did not pass, so it is never pruned.
    is_kept INTEGER NOT NULL,
    state TEXT NOT NULL,
    UNIQUE (number, project)
);
CREATE INDEX changes_by_age ON changes (updated);

CREATE TABLE events (
    id INTEGER PRIMARY KEY,
    received INTEGER NOT NULL,
    -- NULL until Gerrit has told the change's number.
    number INTEGER,
    project TEXT NOT NULL,
    -- Until then a foreground process delivers the event, and the worker leaves it alone.
    leased_until INTEGER,
    record TEXT NOT NULL
);
CREATE INDEX events_by_change ON events (number, project);
CREATE INDEX events_leased ON events (leased_until) WHERE leased_until IS NOT NULL;

-- The jobs that the changes' states call for, with how each has fared.
CREATE TABLE jobs (
    id INTEGER PRIMARY KEY,
    -- 0 for an event whose change is not known yet.
    change INTEGER NOT NULL,
    name TEXT NOT NULL,
    event INTEGER NOT NULL,
    kind TEXT NOT NULL,
    repository TEXT NOT NULL,
    owner TEXT NOT NULL,
    status TEXT NOT NULL,
    due INTEGER,
    -- Who is on it: -1 is the worker, any other number the foreground process that leased that event.
    holder INTEGER,
    -- Jobs with one key go in the order of their ids, as long as they hold their place.
    ordering_key TEXT,
    is_strict INTEGER NOT NULL DEFAULT 0,
    holds_place INTEGER NOT NULL DEFAULT 0,
    since INTEGER NOT NULL,
    waiting_since INTEGER NOT NULL,
    failures INTEGER NOT NULL DEFAULT 0,
    problem TEXT,
    is_limited INTEGER NOT NULL DEFAULT 0,
    -- Its failure is the administrator's to mend.
    is_sites INTEGER NOT NULL DEFAULT 0,
    UNIQUE (change, name)
);
CREATE INDEX jobs_by_event ON jobs (event);
CREATE INDEX jobs_by_status ON jobs (status);
CREATE INDEX jobs_due ON jobs (due) WHERE due IS NOT NULL AND holder IS NULL;
CREATE INDEX jobs_in_order ON jobs (ordering_key, id) WHERE holds_place;
CREATE INDEX jobs_polling ON jobs (repository) WHERE kind = 'poll';

-- The platforms' numbers for each change's runs, by which a webhook finds the change.
CREATE TABLE runs (run BIGINT NOT NULL, change BIGINT NOT NULL, PRIMARY KEY (run, change));
CREATE INDEX runs_by_change ON runs (change);

-- The inbox entries that have been taken, in case one is read again.
CREATE TABLE inbox_keys (key TEXT PRIMARY KEY, at INTEGER NOT NULL) WITHOUT ROWID;

-- Every repository that has been listed, with the verify workflows that it last had.
CREATE TABLE repositories (name TEXT PRIMARY KEY, workflows TEXT NOT NULL) WITHOUT ROWID;

CREATE TABLE findings (event INTEGER NOT NULL, attempt INTEGER NOT NULL, findings TEXT NOT NULL, PRIMARY KEY (event, attempt));

CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;

-- The pull requests that are followed for importing.
CREATE TABLE imports (
    repository TEXT NOT NULL,
    number INTEGER NOT NULL,
    project TEXT NOT NULL,
    -- A fingerprint of how it was last listed; NULL unless it is open.
    listed TEXT,
    due INTEGER,
    updated INTEGER NOT NULL,
    -- It has a change that can still be restored, so it is never pruned.
    is_kept INTEGER NOT NULL DEFAULT 0,
    journal TEXT NOT NULL DEFAULT '{}',
    PRIMARY KEY (repository, number)
);
CREATE INDEX imports_by_project ON imports (project);
CREATE INDEX imports_due ON imports (due) WHERE due IS NOT NULL;
