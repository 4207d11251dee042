#pragma once

#include <cstddef>
#include <cstdint>
#include <limits>
#include <map>
#include <ranges>
#include <string>
#include <string_view>
#include <tuple>
#include <vector>

#include "storage/store.hpp"
#include "txn/journal.hpp"
#include "txn/watch.hpp"

namespace cairn::txn {

enum class Isolation : std::uint8_t {
  merging,  // sees others' latest commits, and applies its operations on top of them
  strict,   // is doomed by any change to what it has read or written
};

// Writes that are pending across round trips, and so hold no locks. TXN and SCOPE are this.
//
// A transaction that runs in a workspace only reads the store. Its Keyspace looks here first, and
// copies a key here before changing it. Its undo steps and effects go into this journal. To commit,
// the server replays those effects in one ordinary transaction, and then clears the workspace.
//
// Belongs to one thread at a time.
class Workspace {
 public:
  // In the order of SCAN.
  template <class Name>
  using Place = std::tuple<storage::Db, std::uint64_t, Name>;
  struct Copy {
    storage::Record::Ptr record;  // null if the key is deleted
    std::size_t bytes = 0;
  };
  using Copies = std::map<Place<std::string>, Copy, std::less<>>;

  Workspace(storage::Store& store, Isolation level)
      : isolation(level), store_(store), reads_(store) {}
  Workspace(const Workspace&) = delete;
  Workspace& operator=(const Workspace&) = delete;
  ~Workspace() { clear(); }

  // Nested levels, between transactions.
  void open_level() { levels_.push_back(journal_.mark()); }
  void commit_level();
  void roll_back_level();
  // For one that has been kept empty, and is used again.
  void renew() { demotions_ = store_.demotions(); }
  // Forgets all that it has read and written. Its levels stay open.
  void clear();
  // The same, and check() then fails with `error` until the next clear().
  void doom(const char* error);

  // Throws CommandError if it is doomed. That is certain for the keys whose locks are held.
  void check(Transaction& txn) const;
  // Throws CommandError if it is within `more` bytes of its limit.
  void check_room(std::size_t more = 0) const;
  // Takes the locks under which check() is certain for all that it has read.
  void claim_reads(Transaction& txn) const;

  std::size_t bytes() const;
  const Effects& effects() const { return journal_.effects; }
  template <class Visit>
  void for_each_written_key(const Visit& visit) const {
    for (const auto* copy : by_age_)
      visit(std::get<storage::Db>(*copy), std::get<std::string>(*copy));
  }

  // For checking permissions again at commit: the commands that have written, and the version of
  // the rules that allowed them all, or 0 if there were several.
  void note_author(std::string_view command, std::uint64_t authority);
  const std::vector<std::string>& commands() const { return commands_; }
  std::uint64_t authority() const { return authority_; }

  // For Transaction
  Journal& journal() { return journal_; }
  // Makes changes final if no level could take them back.
  void settle() noexcept;

  // For Keyspace
  const Copy* find(storage::Db db, const storage::Key& key) const;
  // Those whose SCAN cursors are in [first, last).
  std::ranges::subrange<Copies::const_iterator> copies(storage::Db db, std::uint64_t first,
                                                       std::uint64_t last) const;
  void put(storage::Db db, const storage::Key& key, storage::Record::Ptr record);
  // After a copy was edited in place.
  void measure(storage::Db db, const storage::Key& key);
  void note_read(storage::Db db, const storage::Key& key, storage::Deadline deadline);
  // Returns false if that is known already, or of no concern. If true, lock every shard.
  bool note_read_all(storage::Db db);

  const Isolation isolation;
  std::size_t max_bytes = std::numeric_limits<std::size_t>::max();
  // If not 0, it marks SCAN cursors, and only those with the same mark are accepted.
  std::uint64_t epoch = 0;

 private:
  void measure(Copies::iterator copy, bool was_replaced);

  storage::Store& store_;
  Copies copies_;
  // The order of allocation too, so a walk in it misses the cache far less than one of the map.
  std::vector<const Place<std::string>*> by_age_;
  Journal journal_;
  std::vector<Journal::Mark> levels_;
  Watch reads_;
  std::size_t copy_bytes_ = 0;
  std::size_t undo_bytes_ = 0;  // of what the copies used to hold
  const char* doom_ = nullptr;
  std::uint64_t demotions_ = store_.demotions();  // when it was last empty
  std::vector<std::string> commands_;
  std::uint64_t authority_ = 0;
};

}  // namespace cairn::txn
