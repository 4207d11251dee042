# frozen_string_literal: true

# Sidekiq, with some jobs scheduled for later: ruby sidekiq_jobs.rb PORT
ENV['REDIS_URL'] = "redis://127.0.0.1:#{ARGV.fetch(0)}"
require 'sidekiq'
require 'sidekiq/launcher'
require 'sidekiq/job_logger'
require 'sidekiq/job_retry'

JOBS = 1000

# Counts its own runs.
class Count
  include Sidekiq::Worker

  def perform(number)
    Sidekiq.redis { |redis| redis.hincrby('runs', number, 1) }
  end
end

Sidekiq.logger.level = Logger::ERROR
Sidekiq.options.merge!(concurrency: 4, queues: ['default'], poll_interval_average: 0.1)
Sidekiq.redis = { size: 12 }
JOBS.times { |number| (number % 10).zero? ? Count.perform_in(0.1, number) : Count.perform_async(number) }

launcher = Sidekiq::Launcher.new(Sidekiq.options)
launcher.run
sleep 0.05 until Sidekiq.redis { |redis| redis.hlen('runs') } == JOBS
launcher.quiet
raise 'a job ran twice' unless Sidekiq.redis { |redis| redis.hvals('runs') }.uniq == ['1']

puts 'done'
