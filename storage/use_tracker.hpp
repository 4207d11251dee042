#pragma once

#include <chrono>
#include <cstdint>

#include "storage/record.hpp"
#include "storage/s3fifo.hpp"

namespace cairn::storage {

// What the 20 bits of Record::use() mean.
enum class Ranking : std::uint8_t {
  recency,       // the second of the last use
  frequency,     // the minute of the last use, and a logarithmic count of uses, as in Redis's LFU
  s3fifo,        // a count of up to three uses, and whether the key is on probation
  modification,  // the second of the last write
};

// Keeps those bits, for eviction to go by. After a change of ranking they take a while to adjust.
// Any thread may call it, under the lock of the record's key.
class UseTracker {
 public:
  void configure(Ranking ranking, int log_factor, std::chrono::minutes decay_time) {
    ranking_ = ranking;
    log_factor_ = log_factor;
    decay_time_ = decay_time;
  }
  Ranking ranking() const { return ranking_; }

  void touch(const Record& record) const {
    ranking_ == Ranking::recency ? record.touch() : count_use(record);
  }
  // In place of touch(), for a record that is about to be changed where it is.
  void touch_to_write(const Record& record) const {
    ranking_ == Ranking::recency || ranking_ == Ranking::modification ? record.touch()
                                                                      : count_use(record);
  }
  // `record` has taken the place of `old`, which may be null.
  void note_stored(Db db, const Key& key, const Record& record, const Record* old) {
    if (ranking_ != Ranking::recency) introduce({db, key}, record, old);
  }
  // For a record from a file or from RESTORE.
  void restore(const Record& record, Usage usage) const;

  std::uint8_t frequency(const Record& record) const;

  // S3-FIFO's two judges. Each returns whether the record is to go, and otherwise ages it.
  static bool fails_probation(const Record& record);
  static bool is_passed_over(const Record& record);

  S3Fifo queues;

 private:
  void count_use(const Record& record) const;
  void introduce(KeyHandle key, const Record& record, const Record* old);

  Relaxed<Ranking> ranking_;
  Relaxed<int> log_factor_;
  Relaxed<std::chrono::minutes> decay_time_;
};

}  // namespace cairn::storage
