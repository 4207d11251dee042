# The sources that nearly every request runs through. With CAIRN_TUNE, tuning/ builds them in place
# of their layers. Doing so for all sources would gain no more.
set(CAIRN_HOT_SOURCES
    protocol/buffer protocol/heap protocol/reply protocol/reply_reader protocol/request_parser
    storage/key storage/partition storage/record storage/store storage/undo_log
    storage/shard_lock storage/slot storage/watch_registry
    storage/encodings/dictionary storage/encodings/packed_pairs
    storage/types/hash storage/types/set
    txn/effects txn/effect_sink
    txn/keyspace txn/keyspace_collections txn/lock_set txn/operation txn/operation_log
    txn/overlay txn/recorder txn/transaction txn/used_keys txn/watch txn/workspace
    plugins/host/call plugins/host/call_api plugins/host/call_levels plugins/host/catalog
    plugins/host/declaration plugins/host/reply_builder plugins/host/scratch
    server/table/arguments server/table/command_table
    server/clients/workspaces/handles
    server/execution/admission server/execution/batch server/execution/dispatcher
    server/execution/executor server/execution/invoker server/execution/observation
    server/execution/procedures server/execution/router server/execution/workspace_runner
    server/services/net/connection
    server/commands/data/counter_commands server/commands/data/string_commands
    server/commands/data/deadlines server/commands/data/expiry_commands
    server/commands/data/hash_commands server/commands/data/hashing
    server/commands/admin/handle_commands)
list(TRANSFORM CAIRN_HOT_SOURCES REPLACE ".+" "${PROJECT_SOURCE_DIR}/\\0.cpp")
