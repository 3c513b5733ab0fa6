-- The meeting room, mended by a row that both write.
-- The conflict over a row that is absent becomes one over a row that exists.
--
-- expect si postgres:level=repeatable-read => clean
-- expect 2pl:level=read-committed postgres:level=read-committed => holds

create table bookings (id int primary key, room int not null, starts int not null, ends int not null);
insert into bookings values (1, 7, 9, 10);
create table rooms (id int primary key, bookings int not null);
insert into rooms values (7, 1);

client first;
begin;
update rooms set bookings = bookings where id = 7;
select id into :clash from bookings where room = 7 and ends > 12 and starts < 13;
if :clash is null then
  insert into bookings values (2, 7, 12, 13);
end if;
commit;

client second;
begin;
update rooms set bookings = bookings where id = 7;
select id into :clash from bookings where room = 7 and ends > 12 and starts < 13;
if :clash is null then
  insert into bookings values (3, 7, 12, 13);
end if;
commit;

invariant no_double_booking: select count(*) <= 1 from bookings where room = 7 and starts = 12;
