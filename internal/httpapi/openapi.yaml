openapi: 3.1.0
info:
  title: Planaria
  version: "1"
  description: >-
    Any node answers any request. x-role is the least role that an operation takes: read, then backup, then admin.
    A query parameter or JSON field that is not listed here is refused. Every GET answers HEAD too.
    The operations under /v1/reads and /v1/agent are what the planaria command uses.
security:
  - token: []
paths:
  /v1/health:
    get:
      operationId: health
      summary: Say whether this node takes work
      security: []
      responses:
        "200": {description: "It has started, knows of a leader, and is not held to be down. Otherwise the answer is 503.", content: {application/json: {schema: {$ref: "#/components/schemas/Empty"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/openapi.yaml:
    get:
      operationId: describe
      summary: Get this file
      x-role: read
      responses:
        "200": {description: "The description.", content: {application/yaml: {}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/ca:
    get:
      operationId: ca
      summary: Get the certificate of the cluster's CA
      x-role: read
      responses:
        "200": {description: "The certificate.", content: {application/x-pem-file: {}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/endpoints:
    get:
      operationId: endpoints
      summary: List the nodes' addresses
      x-role: read
      responses:
        "200": {description: "This node comes first, and those that are down last.", content: {application/json: {schema: {$ref: "#/components/schemas/Endpoints"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/status:
    get:
      operationId: status
      summary: Report capacity, savings and health
      x-role: read
      responses:
        "200": {description: "Only names that the token covers are listed as damaged.", content: {application/json: {schema: {$ref: "#/components/schemas/Status"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/backups:
    get:
      operationId: listBackups
      summary: List the backups that the token covers
      x-role: read
      parameters:
        - {name: name, in: query, schema: {type: string}, description: "Only the versions of this name. It is 404 if there are none."}
        - {name: prefix, in: query, schema: {type: string}, description: "Only the names that start with this."}
        - {name: trash, in: query, schema: {type: boolean}, description: "The versions in the trash, and not the others."}
        - {name: after, in: query, schema: {type: string}, description: "NAME@VERSION of the last row of the page before."}
        - {$ref: "#/components/parameters/limit"}
      responses:
        "200": {description: "One page, in order of name and version.", content: {application/json: {schema: {$ref: "#/components/schemas/BackupPage"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/backups/{name}:
    put:
      operationId: putBackup
      summary: Store the body as a name's next version
      description: >-
        If the body breaks off, nothing is kept.
      x-role: backup
      parameters:
        - {$ref: "#/components/parameters/name"}
        - {name: redundancy, in: query, schema: {type: integer}, description: "How many fragments of each block may be lost. The default is the store's."}
        - {name: raw, in: query, schema: {type: boolean}, description: "Take the stream as it is, with no tar checks."}
        - {name: lock, in: query, schema: {type: string}, description: "For how long nobody can delete the version, such as 90d."}
      requestBody: {content: {application/octet-stream: {}}}
      responses:
        "201": {description: "The version is durable. Location names it.", content: {application/json: {schema: {$ref: "#/components/schemas/BackupResult"}}}}
        "422": {description: "The body was a tar cut short. It is kept as an incomplete version.", content: {application/json: {schema: {$ref: "#/components/schemas/Failure"}}}}
        default: {$ref: "#/components/responses/Failure"}
    get:
      operationId: getBackup
      summary: Read a version
      description: >-
        The response has an ETag, Planaria-Version, Planaria-Complete and always a Content-Length.
        At the first lost byte the connection is closed, short of that length.
      x-role: read
      parameters:
        - {$ref: "#/components/parameters/name"}
        - {$ref: "#/components/parameters/range"}
        - {name: If-Range, in: header, schema: {type: string}, description: "An ETag. Range holds only if it matches."}
        - {name: If-Match, in: header, schema: {type: string}, description: "ETags. It is 412 if none matches."}
        - {name: If-None-Match, in: header, schema: {type: string}, description: "ETags."}
      responses:
        "200": {description: "The whole stream.", content: {application/octet-stream: {}}}
        "206": {description: "The range.", content: {application/octet-stream: {}}}
        "304": {description: "If-None-Match names this version."}
        default: {$ref: "#/components/responses/Failure"}
    delete:
      operationId: deleteBackup
      summary: Delete a version, or with NAME alone every version
      x-role: admin
      parameters:
        - {$ref: "#/components/parameters/name"}
        - {name: now, in: query, schema: {type: boolean}, description: "Delete for good, also from the trash."}
        - {name: trash_for, in: query, schema: {type: string}, description: "How long the trash keeps them, such as 30d. The default is 7d."}
      responses:
        "200": {description: "They are in the trash, or gone.", content: {application/json: {schema: {$ref: "#/components/schemas/DeleteReport"}}}}
        "409": {description: "One is locked or held, and none was deleted.", content: {application/json: {schema: {$ref: "#/components/schemas/Failure"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /healthz:
    get:
      operationId: alive
      summary: Say that the process answers
      security: []
      responses:
        "200": {description: "It does, with or without a majority.", content: {application/json: {schema: {$ref: "#/components/schemas/Empty"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /readyz:
    get:
      operationId: ready
      summary: Say whether this node takes work
      security: []
      responses:
        "200": {description: "As /v1/health.", content: {application/json: {schema: {$ref: "#/components/schemas/Empty"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /metrics:
    get:
      operationId: metrics
      summary: Report metrics for Prometheus
      x-role: read
      responses:
        "200": {description: "This node's, and the cluster's if it has a majority.", content: {text/plain: {}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/session:
    post:
      operationId: signIn
      summary: Trade a token for a cookie
      security: []
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/SignIn"}}}}
      responses:
        "200": {description: "The cookie stands for the token on this node. With it, any method but GET needs csrf in the header Planaria-CSRF.", content: {application/json: {schema: {$ref: "#/components/schemas/Session"}}}}
        "429": {description: "Too many attempts have failed. Retry-After says how long to wait."}
        default: {$ref: "#/components/responses/Failure"}
    get:
      operationId: session
      summary: Say who is asking
      x-role: read
      responses:
        "200": {description: "Only a cookie has a csrf.", content: {application/json: {schema: {$ref: "#/components/schemas/Session"}}}}
        default: {$ref: "#/components/responses/Failure"}
    delete:
      operationId: signOut
      summary: End the cookie's session
      x-role: read
      responses:
        "200": {description: "It has ended.", content: {application/json: {schema: {$ref: "#/components/schemas/Empty"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/overview:
    get:
      operationId: overview
      summary: Report safety, a forecast and alerts
      x-role: read
      responses:
        "200": {description: "It tells only of names that the token covers.", content: {application/json: {schema: {$ref: "#/components/schemas/Overview"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/history:
    get:
      operationId: history
      summary: List samples of throughput and growth
      x-role: read
      parameters:
        - {name: step, in: query, schema: {type: string}, description: "recent, hour or day. The default is hour."}
      responses:
        "200": {description: "Oldest first. A step in which nothing changed has no sample.", content: {application/json: {schema: {$ref: "#/components/schemas/History"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/supernodes:
    get:
      operationId: supernodes
      summary: List the supernodes with the health of their components
      x-role: read
      responses:
        "200": {description: "In order of prefix.", content: {application/json: {schema: {$ref: "#/components/schemas/Supernodes"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/activity:
    get:
      operationId: activity
      summary: List the work of the whole cluster
      x-role: read
      responses:
        "200": {description: "It tells only of names that the token covers.", content: {application/json: {schema: {$ref: "#/components/schemas/Activity"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/jobs:
    post:
      operationId: startJob
      summary: Start a scrub or a run of gc in the background
      x-role: admin
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/Job"}}}}
      responses:
        "202": {description: "It has begun, and shows in /v1/activity. It is 409 if this node runs one of that kind.", content: {application/json: {schema: {$ref: "#/components/schemas/Empty"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/names:
    get:
      operationId: searchNames
      summary: Search the names that the token covers
      x-role: read
      parameters:
        - {name: search, in: query, schema: {type: string}, description: "Words that a name must all contain, in any case."}
        - {name: trash, in: query, schema: {type: boolean}, description: "The versions in the trash, and not the others."}
        - {name: after, in: query, schema: {type: string}, description: "The last name of the page before."}
        - {$ref: "#/components/parameters/limit"}
      responses:
        "200": {description: "One page, in order of name.", content: {application/json: {schema: {$ref: "#/components/schemas/NamePage"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/versions/{name}:
    get:
      operationId: listVersions
      summary: List a name's versions, newest first
      x-role: read
      parameters:
        - {$ref: "#/components/parameters/name"}
        - {name: trash, in: query, schema: {type: boolean}, description: "The versions in the trash, and not the others."}
        - {name: before, in: query, schema: {type: integer}, description: "The last version of the page before."}
        - {$ref: "#/components/parameters/limit"}
      responses:
        "200": {description: "One page.", content: {application/json: {schema: {$ref: "#/components/schemas/BackupPage"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/files/{name}:
    get:
      operationId: getFile
      summary: Download a file, a folder as a tar, or the stream
      x-role: read
      parameters:
        - {$ref: "#/components/parameters/name"}
        - {name: path, in: query, schema: {type: string}, description: "The bytes of a member path. Without it, the whole stream."}
      responses:
        "200": {description: "An attachment. At the first lost byte the connection is closed.", content: {application/octet-stream: {}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/audit/recent:
    get:
      operationId: recentAudit
      summary: List the audit log, newest first
      x-role: admin
      parameters:
        - {name: before, in: query, schema: {type: integer}, description: "The number of the last entry of the page before."}
        - {$ref: "#/components/parameters/limit"}
      responses:
        "200": {description: "One page.", content: {application/json: {schema: {$ref: "#/components/schemas/AuditPage"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/undelete:
    post:
      operationId: undelete
      summary: Bring a version back from the trash
      x-role: admin
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/Ref"}}}}
      responses:
        "200": {description: "The version.", content: {application/json: {schema: {$ref: "#/components/schemas/Backup"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/protect:
    post:
      operationId: protect
      summary: Lock a version, or set or lift its legal hold
      x-role: admin
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/Protection"}}}}
      responses:
        "200": {description: "The version.", content: {application/json: {schema: {$ref: "#/components/schemas/Backup"}}}}
        "409": {description: "The lock would be shortened.", content: {application/json: {schema: {$ref: "#/components/schemas/Failure"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/policies:
    get:
      operationId: listPolicies
      summary: List the retention policies
      x-role: read
      responses:
        "200": {description: "In order of pattern. A token with a prefix sees those that tell of no other names.", content: {application/json: {schema: {$ref: "#/components/schemas/Policies"}}}}
        default: {$ref: "#/components/responses/Failure"}
    post:
      operationId: retain
      summary: Set or remove a retention policy
      x-role: admin
      parameters: [{name: limit, in: query, schema: {type: integer}, description: "The most verdicts to return. Those that go to the trash then come first."}]
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/Retention"}}}}
      responses:
        "200": {description: "What no policy keeps is in the trash, unless it is a dry run.", content: {application/json: {schema: {$ref: "#/components/schemas/RetainReport"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/freeable:
    post:
      operationId: freeable
      summary: Estimate what deleting each of some versions would free
      x-role: read
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/EstimateRequest"}}}}
      responses:
        "200": {description: "Bytes on disk, in the order of the request.", content: {application/json: {schema: {$ref: "#/components/schemas/Estimate"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/gc:
    post:
      operationId: gc
      summary: Free the space that nothing needs
      x-role: admin
      parameters:
        - {name: full, in: query, schema: {type: boolean}, description: "Count afresh, and free even the least garbage."}
        - {name: empty_trash, in: query, schema: {type: boolean}, description: "First delete all that is in the trash."}
        - {name: trust_clock, in: query, schema: {type: boolean}, description: "Accept the present time after the clock has jumped."}
        - {name: force, in: query, schema: {type: boolean}, description: "Give up the disks that the last recovery did not find."}
      responses:
        "200": {description: "Lines of progress, and last a report or a failure. Closing the connection stops the run.", content: {application/x-ndjson: {schema: {$ref: "#/components/schemas/CollectEvent"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/copies:
    post:
      operationId: scheduleCopy
      summary: Set a schedule of copies
      x-role: admin
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/CopySchedule"}}}}
      responses:
        "200": {description: "It replaces any of that name. The status lists them.", content: {application/json: {schema: {$ref: "#/components/schemas/Empty"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/copies/{id}:
    delete:
      operationId: unscheduleCopy
      summary: Remove a schedule of copies
      x-role: admin
      parameters:
        - {name: id, in: path, required: true, schema: {type: string}, description: "The schedule's name."}
      responses:
        "200": {description: "It is gone. What it has copied stays.", content: {application/json: {schema: {$ref: "#/components/schemas/Empty"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/scheduler:
    post:
      operationId: setScheduler
      summary: Set how busy disks are shared
      x-role: admin
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/Scheduler"}}}}
      responses:
        "200": {description: "Every node follows within seconds.", content: {application/json: {schema: {$ref: "#/components/schemas/Empty"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/apply:
    post:
      operationId: apply
      summary: Make shares, libraries and policies match a configuration
      x-role: admin
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/Configuration"}}}}
      responses:
        "200": {description: "The difference. Unless it was a dry run, it has been applied.", content: {application/json: {schema: {$ref: "#/components/schemas/ApplyReport"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/shares:
    get:
      operationId: listShares
      summary: List the NFS shares
      x-role: admin
      responses:
        "200": {description: "In order of name.", content: {application/json: {schema: {$ref: "#/components/schemas/Shares"}}}}
        default: {$ref: "#/components/responses/Failure"}
    post:
      operationId: createShare
      summary: Create a share
      x-role: admin
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/ShareSpec"}}}}
      responses:
        "200": {description: "The share is new, or had these settings already. With others the failure is `exists`.", content: {application/json: {schema: {$ref: "#/components/schemas/Share"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/shares/edit:
    post:
      operationId: editShare
      summary: Change a share's settings
      x-role: admin
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/ShareEdit"}}}}
      responses:
        "200": {description: "The share as it is now.", content: {application/json: {schema: {$ref: "#/components/schemas/Share"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/shares/snapshot:
    post:
      operationId: snapshotShare
      summary: Store a share as a backup version
      x-role: admin
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/ShareSnapshot"}}}}
      responses:
        "201": {description: "The version, which reads as a tar.", content: {application/json: {schema: {$ref: "#/components/schemas/Backup"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/shares/{id}:
    delete:
      operationId: deleteShare
      summary: Delete a share for good
      x-role: admin
      parameters:
        - {name: id, in: path, required: true, schema: {type: string}, description: "The share's name."}
        - {name: force, in: query, schema: {type: boolean}, description: "Delete it although it has files."}
      responses:
        "200": {description: "It is gone. Its snapshots stay.", content: {application/json: {schema: {$ref: "#/components/schemas/Empty"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/members/{name}:
    get:
      operationId: listMembers
      summary: List a tar's members
      x-role: read
      parameters:
        - {$ref: "#/components/parameters/name"}
        - {name: path, in: query, schema: {type: string}, description: "Only this member and what lies below it."}
        - {name: children, in: query, schema: {type: boolean}, description: "Only what lies directly in path."}
        - {name: cursor, in: query, schema: {type: string}, description: "The next of the page before."}
        - {$ref: "#/components/parameters/limit"}
      responses:
        "200": {description: "One page, in order of path.", content: {application/json: {schema: {$ref: "#/components/schemas/MemberPage"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/reads:
    post:
      operationId: beginRead
      summary: Pin a version under a lease
      description: >-
        The lease holds on every node, and keeps the version readable if it is deleted. Renew it every 10 seconds.
        Once it has ended, its operations answer 410.
      x-role: read
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/Ref"}}}}
      responses:
        "200": {description: "The lease.", content: {application/json: {schema: {$ref: "#/components/schemas/Reading"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/reads/{lease}:
    get:
      operationId: readRange
      summary: Read a pinned version
      x-role: read
      parameters:
        - {$ref: "#/components/parameters/lease"}
        - {$ref: "#/components/parameters/range"}
      responses:
        "200": {description: "The whole stream.", content: {application/octet-stream: {}}}
        "206": {description: "The range.", content: {application/octet-stream: {}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/reads/{lease}/members:
    post:
      operationId: readMembers
      summary: List a pinned tar's members
      x-role: read
      parameters:
        - {$ref: "#/components/parameters/lease"}
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/MemberQuery"}}}}
      responses:
        "200": {description: "One page.", content: {application/json: {schema: {$ref: "#/components/schemas/MemberPage"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/reads/{lease}/ship:
    post:
      operationId: shipRead
      summary: Cut a version into blocks for a store that pulls it
      description: >-
        Both bodies are streams of frames, and go on at once. A frame is version 1 (1 byte), a big-endian length (4) and CBOR.
        The request has the puller's address key and then its answers. The response offers blocks, and has those that are lacking.
      x-role: read
      parameters:
        - {$ref: "#/components/parameters/lease"}
      requestBody: {content: {application/octet-stream: {}}}
      responses:
        "200": {description: "It lasts until the puller hangs up.", content: {application/octet-stream: {}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/reads/{lease}/renew:
    post:
      operationId: renewRead
      summary: Keep a reader's lease
      x-role: read
      parameters:
        - {$ref: "#/components/parameters/lease"}
      responses:
        "200": {description: "Done.", content: {application/json: {schema: {$ref: "#/components/schemas/Empty"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/reads/{lease}/release:
    post:
      operationId: releaseRead
      summary: End a reader's lease
      x-role: read
      parameters:
        - {$ref: "#/components/parameters/lease"}
      responses:
        "200": {description: "Done.", content: {application/json: {schema: {$ref: "#/components/schemas/Empty"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/agent/begin:
    post:
      operationId: begin
      summary: Take a lease for a name's next version
      x-role: backup
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/Begin"}}}}
      responses:
        "200": {description: "The lease holds on every node.", content: {application/json: {schema: {$ref: "#/components/schemas/Grant"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/agent/duplicates:
    post:
      operationId: duplicates
      summary: Ask which blocks are stored
      description: >-
        The body is a head of version 1 (1 byte), lease (8), epoch (8), redundancy (2) and count (2), big-endian.
        For each of at most 4096 blocks there follow its address (32) and 1 if it is metadata or else 0 (1).
      x-role: backup
      requestBody: {content: {application/octet-stream: {}}}
      responses:
        "200": {description: "One byte for each block: 1 if it is stored safely, or 0.", content: {application/octet-stream: {}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/agent/blocks:
    post:
      operationId: blocks
      summary: Store blocks
      description: >-
        The body is as for duplicates, with a length (4 bytes) after each entry. The packed blocks follow the last entry,
        8 MiB at most, both packed and unpacked.
      x-role: backup
      requestBody: {content: {application/octet-stream: {}}}
      responses:
        "200": {description: "They match their addresses, and are durable.", content: {application/json: {schema: {$ref: "#/components/schemas/Tally"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/agent/hold:
    post:
      operationId: hold
      summary: Keep a writer's lease for 10 seconds, or until a new epoch
      x-role: backup
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/Ticket"}}}}
      responses:
        "200": {description: "The store's epoch.", content: {application/json: {schema: {$ref: "#/components/schemas/Epoch"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/agent/move:
    post:
      operationId: move
      summary: Move a lease into its ticket's epoch
      x-role: backup
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/Move"}}}}
      responses:
        "200": {description: "Done.", content: {application/json: {schema: {$ref: "#/components/schemas/Empty"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/agent/commit:
    post:
      operationId: commit
      summary: Make a stored tree a version
      x-role: backup
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/Commit"}}}}
      responses:
        "200": {description: "The version. A repeated request gets the same one.", content: {application/json: {schema: {$ref: "#/components/schemas/Backup"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/agent/compare:
    post:
      operationId: compareCopies
      summary: Ask which of another store's versions a name has
      x-role: backup
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/Comparison"}}}}
      responses:
        "200": {description: "One for each original.", content: {application/json: {schema: {$ref: "#/components/schemas/Standings"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/agent/copy:
    post:
      operationId: commitCopy
      summary: Make a stored tree a version with its original's number and time
      x-role: backup
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/CopyCommit"}}}}
      responses:
        "200": {description: "It reads back with the digest, and is durable.", content: {application/json: {schema: {$ref: "#/components/schemas/Backup"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/agent/release:
    post:
      operationId: release
      summary: End a writer's lease
      x-role: backup
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/Ticket"}}}}
      responses:
        "200": {description: "Done.", content: {application/json: {schema: {$ref: "#/components/schemas/Empty"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/libraries:
    get:
      operationId: listLibraries
      summary: List the tape libraries
      x-role: admin
      responses:
        "200": {description: "In order of name, without their tapes.", content: {application/json: {schema: {$ref: "#/components/schemas/Libraries"}}}}
        default: {$ref: "#/components/responses/Failure"}
    post:
      operationId: createLibrary
      summary: Create a tape library, unless it is there as asked for
      x-role: admin
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/LibrarySpec"}}}}
      responses:
        "200": {description: "The library.", content: {application/json: {schema: {$ref: "#/components/schemas/LibraryChange"}}}}
        "409": {description: "It is there, and differs.", content: {application/json: {schema: {$ref: "#/components/schemas/Failure"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/libraries/edit:
    post:
      operationId: editLibrary
      summary: Change a tape library
      x-role: admin
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/LibrarySpec"}}}}
      responses:
        "200": {description: "The library.", content: {application/json: {schema: {$ref: "#/components/schemas/LibraryChange"}}}}
        "409": {description: "A slot or drive that would go has a tape, or the slots are too few.", content: {application/json: {schema: {$ref: "#/components/schemas/Failure"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/libraries/{library}:
    get:
      operationId: getLibrary
      summary: Describe a tape library and its tapes
      x-role: admin
      parameters:
        - {name: library, in: path, required: true, schema: {type: string}}
      responses:
        "200": {description: "The library.", content: {application/json: {schema: {$ref: "#/components/schemas/Library"}}}}
        default: {$ref: "#/components/responses/Failure"}
    delete:
      operationId: deleteLibrary
      summary: Delete a tape library and its tapes
      x-role: admin
      parameters:
        - {name: library, in: path, required: true, schema: {type: string}}
        - {name: force, in: query, schema: {type: boolean}, description: "Also if tapes have data or are in drives."}
      responses:
        "200": {description: "It is gone.", content: {application/json: {schema: {$ref: "#/components/schemas/Empty"}}}}
        "409": {description: "A tape stands in the way.", content: {application/json: {schema: {$ref: "#/components/schemas/Failure"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/libraries/{library}/tapes/{barcode}/files/{file}:
    get:
      operationId: readTape
      summary: Read one file of a tape
      x-role: admin
      parameters:
        - {name: library, in: path, required: true, schema: {type: string}}
        - {name: barcode, in: path, required: true, schema: {type: string}}
        - {name: file, in: path, required: true, schema: {type: integer}, description: "The first is 0."}
      responses:
        "200": {description: "Its records, one after the other.", content: {application/octet-stream: {}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/tapes:
    post:
      operationId: changeTapes
      summary: Add, import, export, protect or delete tapes
      x-role: admin
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/TapeChange"}}}}
      responses:
        "200": {description: "The tapes afterwards.", content: {application/json: {schema: {$ref: "#/components/schemas/Tapes"}}}}
        "409": {description: "One of them cannot be changed, so none is.", content: {application/json: {schema: {$ref: "#/components/schemas/Failure"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/verify:
    post:
      operationId: verify
      summary: Read and check every fragment
      x-role: admin
      parameters:
        - {name: repair, in: query, schema: {type: boolean}, description: "Rebuild what is missing or rotten."}
      responses:
        "200": {description: "Lines of progress, and last a report or a failure.", content: {application/x-ndjson: {schema: {$ref: "#/components/schemas/VerifyEvent"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/tokens:
    get:
      operationId: listTokens
      summary: List the tokens
      x-role: admin
      responses:
        "200": {description: "All that are not revoked, oldest first.", content: {application/json: {schema: {$ref: "#/components/schemas/Tokens"}}}}
        default: {$ref: "#/components/responses/Failure"}
    post:
      operationId: createToken
      summary: Create a token
      x-role: admin
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/TokenRequest"}}}}
      responses:
        "201": {description: "Its text is shown only this once.", content: {application/json: {schema: {$ref: "#/components/schemas/NewToken"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/tokens/{id}:
    delete:
      operationId: revokeToken
      summary: Revoke a token on every node
      x-role: admin
      parameters:
        - {name: id, in: path, required: true, schema: {type: string}, description: "Its ID, or its name if only one has it."}
      responses:
        "200": {description: "Done.", content: {application/json: {schema: {$ref: "#/components/schemas/Empty"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/audit:
    get:
      operationId: listAudit
      summary: List administrative actions
      x-role: admin
      parameters:
        - {name: after, in: query, schema: {type: integer}, description: "The number of the last entry of the page before."}
        - {$ref: "#/components/parameters/limit"}
      responses:
        "200": {description: "One page, oldest first.", content: {application/json: {schema: {$ref: "#/components/schemas/AuditPage"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/invitations:
    post:
      operationId: invite
      summary: Invite one node
      x-role: admin
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/InvitationRequest"}}}}
      responses:
        "201": {description: "It lasts an hour, unless the request says otherwise.", content: {application/json: {schema: {$ref: "#/components/schemas/Invitation"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/nodes/change:
    post:
      operationId: changeNode
      summary: Retire, maintain, resume or remove a node
      x-role: admin
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/NodeChange"}}}}
      responses:
        "200": {description: "The change has begun, unless it is a dry run.", content: {application/json: {schema: {$ref: "#/components/schemas/Effect"}}}}
        "409": {description: "It would lower resiliency, or cannot be done.", content: {application/json: {schema: {$ref: "#/components/schemas/Failure"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/disks:
    post:
      operationId: addDisk
      summary: Make a disk of an empty folder
      x-role: admin
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/NewDisk"}}}}
      responses:
        "200": {description: "Done.", content: {application/json: {schema: {$ref: "#/components/schemas/Empty"}}}}
        default: {$ref: "#/components/responses/Failure"}
  /v1/disks/retire:
    post:
      operationId: retireDisk
      summary: Drain a disk and drop it
      x-role: admin
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/DiskChange"}}}}
      responses:
        "200": {description: "The change has begun, unless it is a dry run.", content: {application/json: {schema: {$ref: "#/components/schemas/Effect"}}}}
        "409": {description: "It would lower resiliency, or cannot be done.", content: {application/json: {schema: {$ref: "#/components/schemas/Failure"}}}}
        default: {$ref: "#/components/responses/Failure"}
components:
  securitySchemes:
    token: {type: http, scheme: bearer}
  parameters:
    name:
      name: name
      in: path
      required: true
      schema: {type: string}
      description: >-
        A backup's name. Its slashes may stand as they are. To read, NAME@VERSION names a version,
        and NAME alone the latest complete one.
    lease: {name: lease, in: path, required: true, schema: {type: string}}
    limit: {name: limit, in: query, schema: {type: integer}, description: "The most rows in a page. It is cut to 1000, the default."}
    range: {name: Range, in: header, schema: {type: string}, description: "One range of bytes. Several select the whole stream."}
  responses:
    Failure: {description: "What failed.", content: {application/json: {schema: {$ref: "#/components/schemas/Failure"}}}}
  schemas:
    Empty:
      type: object
    Error:
      type: object
      properties:
        code: {type: string, enum: [invalid, not-found, exists, wrong-key, format, no-space, damaged, incomplete, unavailable, stale, expired, refused, unauthorized, forbidden, internal]}
        error: {type: string, description: "A sentence for people."}
    Failure:
      type: object
      allOf: [{$ref: "#/components/schemas/Error"}]
      properties:
        backup: {$ref: "#/components/schemas/Backup"}
        applied: {$ref: "#/components/schemas/ApplyReport"}
        effect: {$ref: "#/components/schemas/Effect"}
    Ref:
      type: object
      properties:
        name: {type: string}
        version: {type: integer, description: "Zero means the latest complete one."}
    Backup:
      type: object
      allOf: [{$ref: "#/components/schemas/Ref"}]
      properties:
        time: {type: string, format: date-time}
        size: {type: integer}
        new_bytes: {type: integer, description: "The part of the stream that the store did not have yet."}
        stored_bytes: {type: integer, description: "What that part took on disk."}
        members: {type: integer, description: "Zero unless the stream is a tar."}
        redundancy: {type: integer}
        complete: {type: boolean}
        cause: {type: string, description: "Why it is incomplete."}
        locked_until: {type: string, format: date-time}
        legal_hold: {type: boolean}
        trashed_until: {type: string, format: date-time, description: "Set only in the trash."}
    BackupResult:
      type: object
      allOf: [{$ref: "#/components/schemas/Backup"}]
      properties:
        compression: {type: string, description: "Set if the stream was compressed already, and so deduplicates badly."}
    BackupPage:
      type: object
      properties:
        backups: {type: array, items: {$ref: "#/components/schemas/Backup"}}
        more: {type: boolean}
    Member:
      type: object
      properties:
        path: {type: string, description: "A backslash is doubled, and a byte that is not UTF-8 is a backslash, x and two hexadecimal digits."}
        type: {type: string, enum: [file, directory, symlink, hardlink, char-device, block-device, fifo, other]}
        size: {type: integer}
        mode: {type: integer}
        uid: {type: integer}
        gid: {type: integer}
        user: {type: string}
        group: {type: string}
        mtime: {type: string, format: date-time}
        link: {type: string}
        offset: {type: integer, description: "With length, the range of the stream that is a tar of this member alone."}
        length: {type: integer}
    MemberPage:
      type: object
      properties:
        members: {type: array, items: {$ref: "#/components/schemas/Member"}}
        next: {type: string, description: "Absent on the last page."}
    MemberQuery:
      type: object
      properties:
        path: {type: string}
        children: {type: boolean}
        cursor: {type: string}
        limit: {type: integer}
    Reading:
      type: object
      properties:
        lease: {type: string}
        backup: {$ref: "#/components/schemas/Backup"}
    Endpoints:
      type: object
      properties:
        addresses: {type: array, items: {type: string}}
        ca: {type: string}
    Status:
      type: object
      properties:
        health: {type: string, enum: [healthy, rebuilding, degraded, data-lost]}
        backups: {type: integer}
        logical_bytes: {type: integer}
        unique_bytes: {type: integer}
        compressed_bytes: {type: integer}
        stored_bytes: {type: integer}
        capacity_bytes: {type: integer}
        free_bytes: {type: integer}
        supernodes: {type: integer}
        cardinality: {type: integer}
        redundancy: {type: integer}
        encrypted: {type: boolean}
        tolerates: {$ref: "#/components/schemas/Tolerance"}
        nodes: {type: array, items: {$ref: "#/components/schemas/NodeStatus"}}
        rebuild: {$ref: "#/components/schemas/RebuildStatus"}
        deletion: {$ref: "#/components/schemas/DeletionStatus"}
        scheduler: {$ref: "#/components/schemas/Scheduler"}
        copies: {type: array, items: {$ref: "#/components/schemas/CopyStatus"}, description: "Absent for a token with a prefix."}
        damaged: {type: array, items: {$ref: "#/components/schemas/Ref"}}
        notes: {type: array, items: {type: string}}
    Tolerance:
      type: object
      properties:
        fragments: {type: integer}
        disks: {type: integer}
        nodes: {type: integer}
    RebuildStatus:
      type: object
      properties:
        rebuild_bytes: {type: integer}
        move_bytes: {type: integer}
        wait_bytes: {type: integer}
        done_bytes: {type: integer}
    NodeStatus:
      type: object
      properties:
        id: {type: string}
        state: {type: string, enum: [up, down, maintenance, retiring, missing, failing]}
        stored_bytes: {type: integer}
        address: {type: string}
        rack: {type: string}
        build: {type: string}
        witness: {type: boolean}
        voter: {type: boolean}
        leader: {type: boolean}
        slow: {type: boolean}
        moved_bytes: {type: integer}
        disks: {type: array, items: {$ref: "#/components/schemas/DiskStatus"}}
    DiskStatus:
      type: object
      properties:
        id: {type: string}
        path: {type: string}
        state: {type: string, enum: [up, down, maintenance, retiring, missing, failing]}
        slow: {type: boolean}
        components: {type: integer}
        stored_bytes: {type: integer}
        capacity_bytes: {type: integer}
        free_bytes: {type: integer}
    VerifyEvent:
      type: object
      properties:
        progress: {$ref: "#/components/schemas/Progress"}
        report: {$ref: "#/components/schemas/VerifyReport"}
        failure: {$ref: "#/components/schemas/Error"}
    Progress:
      type: object
      properties:
        done_bytes: {type: integer}
        total_bytes: {type: integer}
    VerifyReport:
      type: object
      properties:
        fragments: {type: integer}
        read_bytes: {type: integer}
        bad_fragments: {type: integer}
        repaired_fragments: {type: integer}
        references: {type: integer, description: "How many were followed from the roots to check the counters of gc."}
        clean: {type: boolean}
        damage: {type: array, items: {$ref: "#/components/schemas/Damage"}}
        notes: {type: array, items: {type: string}}
    Damage:
      type: object
      allOf: [{$ref: "#/components/schemas/Ref"}]
      properties:
        lost: {type: boolean, description: "False if it has only lost redundancy."}
        members: {type: array, items: {type: string}}
        lost_members: {type: integer}
    DeleteReport:
      type: object
      properties:
        versions: {type: integer}
        bytes: {type: integer}
        trashed_until: {type: string, format: date-time, description: "Absent if they have skipped the trash."}
    Protection:
      type: object
      allOf: [{$ref: "#/components/schemas/Ref"}]
      properties:
        for_ns: {type: integer, description: "The length of the lock from now, in nanoseconds."}
        until: {type: string, format: date-time}
        hold: {type: boolean, description: "If absent, the hold stays as it is."}
    ShareSpec:
      type: object
      properties:
        name: {type: string}
        allow: {type: array, items: {type: string}, description: "Networks such as 10.0.0.0/24, or single addresses."}
        read_only: {type: boolean}
        root_squash: {type: boolean}
        backups: {type: boolean, description: "A read-only view of the backups."}
        prefix: {type: string, description: "What the names in that view start with."}
    Share:
      type: object
      allOf: [{$ref: "#/components/schemas/ShareSpec"}]
      properties:
        created: {type: string, format: date-time}
        files: {type: integer}
        bytes: {type: integer, description: "The files' sizes, each rounded up to 512."}
        node: {type: string, description: "The ID of the node that has the share, if one does."}
        mount: {type: string, description: "The command that mounts it from the node that answers, if that serves NFS."}
    Shares:
      type: object
      properties:
        shares: {type: array, items: {$ref: "#/components/schemas/Share"}}
    ShareEdit:
      type: object
      description: What is absent stays as it is.
      properties:
        name: {type: string}
        allow: {type: array, items: {type: string}}
        read_only: {type: boolean}
        root_squash: {type: boolean}
        prefix: {type: string}
    ShareSnapshot:
      type: object
      properties:
        name: {type: string}
        as: {type: string, description: "The backup's name. The default is the share's."}
        lock_ns: {type: integer, description: "For how long nobody can delete the version, in nanoseconds."}
    Policy:
      type: object
      properties:
        pattern: {type: string, description: "* is any text, ? one character, and [a-z] one of a set."}
        keep_last: {type: integer}
        keep_hourly: {type: integer}
        keep_daily: {type: integer}
        keep_weekly: {type: integer}
        keep_monthly: {type: integer}
        keep_yearly: {type: integer}
        keep_within_ns: {type: integer, description: "Nanoseconds before the newest complete version."}
        time_zone: {type: string, description: "An IANA name. The default is UTC."}
    Policies:
      type: object
      properties:
        policies: {type: array, items: {$ref: "#/components/schemas/Policy"}}
    Retention:
      type: object
      allOf: [{$ref: "#/components/schemas/Policy"}]
      properties:
        remove: {type: boolean}
        dry_run: {type: boolean}
    Verdict:
      type: object
      allOf: [{$ref: "#/components/schemas/Ref"}]
      properties:
        time: {type: string, format: date-time}
        keep: {type: boolean}
        reasons: {type: array, items: {type: string}}
    RetainReport:
      type: object
      properties:
        kept: {type: integer}
        removed: {type: integer}
        verdicts: {type: array, items: {$ref: "#/components/schemas/Verdict"}}
    EstimateRequest:
      type: object
      properties:
        versions: {type: array, items: {$ref: "#/components/schemas/Ref"}}
    Estimate:
      type: object
      properties:
        freeable_bytes: {type: array, items: {type: integer}}
    CollectProgress:
      type: object
      properties:
        phase: {type: string, enum: [waiting, counting, examining, reclaiming, compacting]}
        done: {type: integer}
        total: {type: integer}
    CollectReport:
      type: object
      properties:
        finished: {type: string, format: date-time}
        trashed_versions: {type: integer, description: "Moved to the trash by policies."}
        purged_versions: {type: integer, description: "Deleted from the trash."}
        freed_bytes: {type: integer}
        freed_blocks: {type: integer}
        garbage_bytes: {type: integer, description: "About how much is left for a later run."}
        counted_blocks: {type: integer}
        examined_blocks: {type: integer}
        rewritten_bytes: {type: integer}
        notes: {type: array, items: {type: string}}
    CollectEvent:
      type: object
      properties:
        progress: {$ref: "#/components/schemas/CollectProgress"}
        report: {$ref: "#/components/schemas/CollectReport"}
        failure: {$ref: "#/components/schemas/Error"}
    DeletionStatus:
      type: object
      properties:
        trash_versions: {type: integer}
        trash_bytes: {type: integer}
        running: {$ref: "#/components/schemas/CollectProgress"}
        last: {$ref: "#/components/schemas/CollectReport"}
    TokenRequest:
      type: object
      properties:
        role: {type: string, enum: [read, backup, admin]}
        prefix: {type: string, description: "Confines a read or backup token to the names that start with it."}
        name: {type: string}
        expires_seconds: {type: number}
    Token:
      type: object
      properties:
        id: {type: string}
        name: {type: string}
        role: {type: string, enum: [read, backup, admin]}
        prefix: {type: string}
        created: {type: string, format: date-time}
        expires: {type: string, format: date-time}
    NewToken:
      type: object
      allOf: [{$ref: "#/components/schemas/Token"}]
      properties:
        token: {type: string}
    Tokens:
      type: object
      properties:
        tokens: {type: array, items: {$ref: "#/components/schemas/Token"}}
    AuditEntry:
      type: object
      properties:
        number: {type: integer}
        time: {type: string, format: date-time}
        actor: {type: string}
        from: {type: string}
        action: {type: string}
        subject: {type: string}
        outcome: {type: string, enum: [started, done, failed, denied]}
        error: {type: string}
    AuditPage:
      type: object
      properties:
        entries: {type: array, items: {$ref: "#/components/schemas/AuditEntry"}}
        more: {type: boolean}
    InvitationRequest:
      type: object
      properties:
        expires_seconds: {type: number}
    Invitation:
      type: object
      properties:
        token: {type: string}
    Terms:
      type: object
      properties:
        force: {type: boolean, description: "Go ahead although resiliency falls."}
        dry_run: {type: boolean}
    NodeChange:
      type: object
      allOf: [{$ref: "#/components/schemas/Terms"}]
      properties:
        node: {type: string, description: "An ID or an address."}
        action: {type: string, enum: [retire, maintenance, resume, remove]}
    DiskChange:
      type: object
      allOf: [{$ref: "#/components/schemas/Terms"}]
      properties:
        disk: {type: string, description: "An ID, or a path that only one disk has."}
    NewDisk:
      type: object
      properties:
        node: {type: string, description: "The node that is asked, by default."}
        path: {type: string}
        capacity: {type: integer}
    Effect:
      type: object
      properties:
        before: {$ref: "#/components/schemas/Tolerance"}
        after: {$ref: "#/components/schemas/Tolerance"}
        move_bytes: {type: integer}
        objection: {type: string}
    Begin:
      type: object
      properties:
        name: {type: string}
        redundancy: {type: integer}
    SignIn:
      type: object
      properties:
        token: {type: string}
    Session:
      type: object
      properties:
        actor: {type: string}
        role: {type: string}
        prefix: {type: string}
        csrf: {type: string}
    Overview:
      type: object
      properties:
        time: {type: string, format: date-time}
        status: {$ref: "#/components/schemas/Status"}
        safety: {type: string}
        forecast: {$ref: "#/components/schemas/Forecast"}
        alerts: {type: array, items: {$ref: "#/components/schemas/Alert"}}
        overdue: {type: array, items: {$ref: "#/components/schemas/Overdue"}}
        overdue_names: {type: integer}
    Forecast:
      type: object
      properties:
        bytes_per_day: {type: integer}
        days_left: {type: integer}
    Alert:
      type: object
      properties:
        id: {type: string}
        severity: {type: string, enum: [critical, warning, info]}
        title: {type: string}
        advice: {type: string}
    Overdue:
      type: object
      properties:
        name: {type: string}
        last: {type: string, format: date-time}
        every_seconds: {type: integer}
        due: {type: string, format: date-time}
    History:
      type: object
      properties:
        samples: {type: array, items: {$ref: "#/components/schemas/Sample"}}
    Sample:
      type: object
      properties:
        time: {type: string, format: date-time}
        logical_bytes: {type: integer}
        stored_bytes: {type: integer}
        capacity_bytes: {type: integer}
        flow: {$ref: "#/components/schemas/Flow"}
    Flow:
      type: object
      properties:
        backed_up_bytes: {type: integer}
        new_bytes: {type: integer}
        restored_bytes: {type: integer}
    Supernodes:
      type: object
      properties:
        supernodes: {type: array, items: {$ref: "#/components/schemas/Supernode"}}
    Supernode:
      type: object
      properties:
        prefix: {type: string}
        components: {type: array, items: {$ref: "#/components/schemas/Component"}}
    Component:
      type: object
      properties:
        state: {type: string, enum: [healthy, moving, rebuilding, missing]}
        node: {type: string}
        disk: {type: string}
        home_node: {type: string}
        stored_bytes: {type: integer}
        pending_bytes: {type: integer}
    Activity:
      type: object
      properties:
        running: {type: array, items: {$ref: "#/components/schemas/Task"}}
        finished: {type: array, items: {$ref: "#/components/schemas/Task"}}
    Task:
      type: object
      properties:
        kind: {type: string, enum: [backup, restore, rebuild, scrub, gc]}
        name: {type: string}
        node: {type: string}
        phase: {type: string}
        started: {type: string, format: date-time}
        done: {type: integer}
        total: {type: integer}
        finished: {type: string, format: date-time}
        outcome: {type: string}
        failed: {type: boolean}
    Job:
      type: object
      properties:
        kind: {type: string, enum: [scrub, gc]}
    NamePage:
      type: object
      properties:
        names: {type: array, items: {$ref: "#/components/schemas/Name"}}
        more: {type: boolean}
    Name:
      type: object
      properties:
        versions: {type: integer}
        newest: {$ref: "#/components/schemas/Backup"}
    Ticket:
      type: object
      properties:
        lease: {type: string}
        epoch: {type: integer}
        redundancy: {type: integer}
    Grant:
      type: object
      properties:
        ticket: {$ref: "#/components/schemas/Ticket"}
        address_key: {type: string, description: "In an encrypted store, the key of the hash, in base64."}
        patience_seconds: {type: number}
    Tally:
      type: object
      properties:
        new_bytes: {type: integer}
        stored_bytes: {type: integer}
    Epoch:
      type: object
      properties:
        epoch: {type: integer}
    Move:
      type: object
      properties:
        ticket: {$ref: "#/components/schemas/Ticket"}
        pin: {type: string, description: "The address, in hexadecimal, of a stored block that reaches all that the writer relies on."}
    LibrarySpec:
      type: object
      description: What is absent stays as it is, or has its default.
      properties:
        name: {type: string}
        drives: {type: integer}
        slots: {type: integer}
        mail_slots: {type: integer}
        tapes: {type: integer, description: "Blank tapes are added until there are so many."}
        tape_size: {type: integer, description: "The capacity of new tapes, in bytes."}
        allow: {type: array, items: {type: string}, description: "Addresses and networks. An empty list admits none."}
        chap:
          type: object
          description: With both empty, initiators need no secret.
          properties:
            user: {type: string}
            secret: {type: string}
    Library:
      type: object
      properties:
        name: {type: string}
        target: {type: string, description: "Its iSCSI name."}
        drives: {type: integer}
        slots: {type: integer}
        mail_slots: {type: integer}
        tape_count: {type: integer}
        tape_size: {type: integer}
        allow: {type: array, items: {type: string}}
        chap_user: {type: string}
        node: {type: string, description: "The node at which an initiator last logged in, if it is up."}
        tapes: {type: array, items: {$ref: "#/components/schemas/Tape"}}
    Libraries:
      type: object
      properties:
        libraries: {type: array, items: {$ref: "#/components/schemas/Library"}}
    LibraryChange:
      type: object
      properties:
        library: {$ref: "#/components/schemas/Library"}
        changed: {type: boolean}
    Tape:
      type: object
      properties:
        barcode: {type: string}
        place:
          type: object
          properties:
            kind: {type: string, enum: [slot, drive, mail-slot, shelf]}
            number: {type: integer, description: "Drives count from 0, slots and mail slots from 1."}
        capacity: {type: integer}
        used_bytes: {type: integer}
        files: {type: integer}
        worm: {type: boolean}
        protected: {type: boolean}
        problem: {type: string, description: "Why used_bytes and files are not known."}
    Tapes:
      type: object
      properties:
        tapes: {type: array, items: {$ref: "#/components/schemas/Tape"}}
    TapeChange:
      type: object
      properties:
        library: {type: string}
        action: {type: string, enum: [add, import, export, protect, unprotect, delete]}
        barcodes: {type: array, items: {type: string}, description: "With none, export takes the tapes in the mail slots."}
        count: {type: integer, description: "For add, in place of barcodes."}
        size: {type: integer, description: "For add. The default is the library's tape_size."}
        worm: {type: boolean, description: "For add."}
        force: {type: boolean, description: "Take a tape from a drive, or delete one that has data."}
    Commit:
      type: object
      allOf: [{$ref: "#/components/schemas/Tally"}]
      properties:
        ticket: {$ref: "#/components/schemas/Ticket"}
        tree: {type: string, description: "An address, in hexadecimal."}
        size: {type: integer}
        members: {type: integer}
        cause: {type: string, description: "Set if the source ended badly."}
        lock_seconds: {type: number, description: "For how long nobody can delete the version."}
    Original:
      type: object
      properties:
        version: {type: integer}
        time: {type: string, format: date-time}
        size: {type: integer}
        complete: {type: boolean}
        locked_until: {type: string, format: date-time}
        legal_hold: {type: boolean}
    Comparison:
      type: object
      properties:
        name: {type: string}
        originals: {type: array, items: {$ref: "#/components/schemas/Original"}, description: "At most 100."}
        follow: {type: boolean, description: "Copies that are present take on a longer lock or a new hold."}
    Standing:
      type: object
      properties:
        presence: {type: string, enum: [lacking, present, removed, gone, taken]}
        time: {type: string, format: date-time, description: "That of the version that has taken the number."}
        own: {type: boolean, description: "The name's last number went to a backup that was made here."}
        refusal: {type: string, description: "Why this token may not add the version, or lengthen its lock."}
    Standings:
      type: object
      properties:
        standings: {type: array, items: {$ref: "#/components/schemas/Standing"}}
    CopyCommit:
      type: object
      allOf: [{$ref: "#/components/schemas/Commit"}]
      properties:
        original: {$ref: "#/components/schemas/Original"}
        digest: {type: string, description: "The BLAKE3 of the stream's bytes, in hexadecimal."}
    CopyTerms:
      type: object
      properties:
        patterns: {type: array, items: {type: string}}
        strip_prefix: {type: string}
        add_prefix: {type: string}
        redundancy: {type: integer, description: "By default the target's own."}
        limit_bytes_per_second: {type: integer}
    CopySchedule:
      type: object
      allOf: [{$ref: "#/components/schemas/CopyTerms"}]
      properties:
        name: {type: string}
        pull: {type: boolean, description: "Copy from the other cluster, and not to it."}
        token: {type: string, description: "For the other cluster. It is never shown again."}
        server: {type: string, description: "Stands in for the token's addresses."}
        every_ns: {type: integer}
    CopyStatus:
      type: object
      allOf: [{$ref: "#/components/schemas/CopyTerms"}]
      properties:
        name: {type: string}
        pull: {type: boolean}
        peer: {type: string}
        every_seconds: {type: integer}
        synced: {type: string, format: date-time, description: "When the last run that left nothing out began."}
        lag_seconds: {type: integer, description: "The time since then, or since the schedule was set."}
        node: {type: string, description: "The node that is running it."}
        pending: {type: integer}
        pending_bytes: {type: integer}
        last_error: {type: string}
    Weights:
      type: object
      properties:
        restore: {type: integer}
        backup: {type: integer}
        rebuild: {type: integer}
        gc: {type: integer}
        scrub: {type: integer}
    Scheduler:
      type: object
      properties:
        preset: {type: string, enum: [balanced, fast, reliable]}
        weights: {$ref: "#/components/schemas/Weights"}
    ShareEntry:
      type: object
      allOf: [{$ref: "#/components/schemas/ShareEdit"}]
      properties:
        line: {type: integer, description: "Its line in a file, for errors."}
        backups: {type: boolean}
    LibraryEntry:
      type: object
      allOf: [{$ref: "#/components/schemas/LibrarySpec"}]
      properties:
        line: {type: integer, description: "Its line in a file, for errors."}
    PolicyEntry:
      type: object
      allOf: [{$ref: "#/components/schemas/Policy"}]
      properties:
        line: {type: integer, description: "Its line in a file, for errors."}
    ScheduleEntry:
      type: object
      allOf: [{$ref: "#/components/schemas/CopySchedule"}]
      properties:
        line: {type: integer, description: "Its line in a file, for errors."}
    SchedulerEntry:
      type: object
      allOf: [{$ref: "#/components/schemas/Scheduler"}]
      properties:
        line: {type: integer, description: "Its line in a file, for errors."}
    Configuration:
      type: object
      properties:
        shares: {type: array, items: {$ref: "#/components/schemas/ShareEntry"}}
        libraries: {type: array, items: {$ref: "#/components/schemas/LibraryEntry"}}
        retention: {type: array, items: {$ref: "#/components/schemas/PolicyEntry"}}
        replication: {type: array, items: {$ref: "#/components/schemas/ScheduleEntry"}}
        scheduler: {$ref: "#/components/schemas/SchedulerEntry"}
        dry_run: {type: boolean}
        expire: {type: boolean, description: "Lets the policies move versions to the trash. Without it that is refused."}
    Change:
      type: object
      properties:
        kind: {type: string, enum: [share, library, retention, replication, scheduler]}
        name: {type: string}
        created: {type: boolean}
        details: {type: array, items: {type: string}}
    ApplyReport:
      type: object
      properties:
        changes: {type: array, items: {$ref: "#/components/schemas/Change"}}
        trashed: {type: integer, description: "Versions that the changed policies move to the trash."}
        expired: {type: array, items: {$ref: "#/components/schemas/Ref"}, description: "The first thousand of those."}
        notes: {type: array, items: {type: string}}
